"""Which of the paper's conclusions hold for every equilibrium?"""
