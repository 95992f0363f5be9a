from dataclasses import replace

import numpy as np

from nodecover.campaign.inference import Clusters, Counts, Totals
from nodecover.campaign.lift import lift_of
from nodecover.output.lift import lift_text, printable
from nodecover.output.templating import templates


def test_the_text_and_the_report_say_who_sent():
    totals = Totals(Counts(900, 270, 100, 10), Clusters(np.zeros(4), np.zeros((4, 4))))
    lift = replace(
        lift_of({None: {"r": (totals,)}}, ["r"], with_rest=False),
        id_lists={"returned": {"ids": 300, "matched": 280}},
        **{"asked": 200, "sent": 90, "invited": 450, "invited_returned": 220},
        **{"lift_per_invited": 0.4, "per_invited_low": 0.25, "per_invited_high": 0.5},
    )
    assert "Sent: 90. Listed friends invited: 450, of whom 220 came back." in lift_text(lift)
    assert "invited: +40.0 points; 95% interval +25.0 to +50.0." in lift_text(lift)
    assert str(printable(lift)) == repr(printable(lift)) == lift_text(lift)
    parts = templates().get_template("lift.html")
    funnel = parts.module.funnel(lift)
    assert "90 of 200" in funnel and "220 of 450" in funnel
