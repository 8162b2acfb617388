import numpy as np
import pytest

from service.core.readings.leads import Leads


def test_one_step_of_current_shows_the_drop_in_shared_leads():
    # 4 A into cell 2 enters by tap 2 (33 mΩ) and leaves by tap 1 (27 mΩ).
    step_a, cell_ohm = np.array([0.0, 4, 0, 0]), np.full(4, 0.02)
    in_leads_v = np.array([-4 * 0.027, 4 * 0.060, -4 * 0.033, 0])
    leads = Leads.blank(4)
    leads.learn(in_leads_v + cell_ohm * step_a, 0 * step_a, step_a, 0.0, cell_ohm)
    assert leads.drop_v(step_a) == pytest.approx(in_leads_v, abs=1e-4)
    assert leads.drop_v(-step_a / 2) == pytest.approx(-in_leads_v / 2, abs=1e-4)


def test_a_reading_is_unknown_until_its_leads_have_been_seen():
    step_a, leads = np.array([0.0, 4, 0, 0]), Leads.blank(4)
    assert leads.unknown(step_a).tolist() == [True, True, True, False]
    leads.learn(np.array([-0.1, 0.28, -0.1, 0]), 0 * step_a, step_a, 0.0, np.full(4, 0.02))
    assert not leads.unknown(step_a).any()


def test_a_cell_that_races_up_a_knee_does_not_spoil_what_is_known():
    on_a, cell_ohm, leads = np.array([0.0, 2, 0, 0]), np.full(4, 0.001), Leads.blank(4)
    in_leads_v, rise_v = np.array([-0.02, 0.04, -0.02, 0]), np.array([0, 0.025, 0, 0])
    leads.learn(in_leads_v + cell_ohm * on_a, 0 * on_a, on_a, 0.0, cell_ohm)
    leads.learn(rise_v, on_a, on_a, 0.0, cell_ohm)
    leads.learn(2 * rise_v - in_leads_v - cell_ohm * on_a, on_a, 0 * on_a, 0.0, cell_ohm)
    assert leads.drop_v(on_a) == pytest.approx(in_leads_v, abs=2e-4)


def test_a_changed_contact_is_followed_when_every_sample_is_a_step():
    on_a, cell_ohm, leads = np.array([0.0, 2, 0, 0]), np.full(4, 0.001), Leads.blank(4)
    for lead_ohm in 0.03, 0.01:
        in_leads_v = lead_ohm * np.array([-2, 4, -2, 0])
        for _ in range(60):
            leads.learn(in_leads_v + cell_ohm * on_a, 0 * on_a, on_a, 0.0, cell_ohm)
            leads.learn(-in_leads_v - cell_ohm * on_a, on_a, 0 * on_a, 0.0, cell_ohm)
        assert leads.drop_v(on_a) == pytest.approx(in_leads_v, abs=0.002)
