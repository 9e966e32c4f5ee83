"""The task scheduler: it hands a protocol's runs to a pool of dask workers. Read campaign.py first."""
