"""Work out which files a study has, what they cost, and which are out of date."""
