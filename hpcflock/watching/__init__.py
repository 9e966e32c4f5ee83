"""`hpcflock watch`: a run or a campaign, drawn in the terminal while it goes. Read `screen.py` first.

`run_view.py` and `campaign_view.py` fetch what is shown, and `flock.py` and `chart.py` draw it.
storage/previews.py tells how a running run is asked for its present state.
"""
