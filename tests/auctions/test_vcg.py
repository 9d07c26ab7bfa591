from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import Simulation
from samples import small_settings

from posauc.auctions import allocation
from posauc.auctions.allocation import vcg
from posauc.auctions.rules import Rules
from posauc.settings.setting import Setting


@pytest.mark.parametrize("few", [0, allocation.FEW_BIDDERS], ids=["branch and bound", "by sets"])
@settings(max_examples=200)
@given(small_settings(5), st.booleans())
def test_allocation_and_payments_are_those_of_trying_every_order(few, setting, discrete):
    order, payments = Simulation(setting, Rules()).vcg(discrete)
    with mock.patch.object(allocation, "FEW_BIDDERS", few):
        result, bidders = vcg(setting, discrete), range(setting.bidders)
    assert result.position.tolist() == [order.index(i) if i in order else -1 for i in bidders]
    assert result.payment == pytest.approx([float(payments.get(i, 0)) for i in bidders], abs=1e-12)


def test_a_bidder_who_fills_a_worthless_top_slot_is_paid():
    setting = Setting(np.array([[0.0, 0.0], [1.0, 10.0]]), np.ones(2), np.array([1.0, 0.5]))
    assert vcg(setting).payment.tolist() == [-4.0, 0.0]
