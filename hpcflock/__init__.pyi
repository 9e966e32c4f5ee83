from . import exports as exports
from . import models as models
from . import plots as plots
from . import report as report
from . import rules as rules
from . import stats as stats
from . import theory as theory
from .campaigns import campaign as campaign
from .campaigns import map_points as map_points
from .campaigns import open_campaign as open_campaign
from .campaigns import open_point as open_point
from .campaigns import status as status
from .errors import HpcflockError as HpcflockError
from .errors import InputError as InputError
from .errors import RanksLost as RanksLost
from .errors import SimulationError as SimulationError
from .errors import StorageError as StorageError
from .grids.grid import Grid as Grid
from .models.base import Model as Model
from .observables.observer import Observer as Observer
from .readers.trajectory import open_trajectory as open_trajectory
from .runs import run as run
from .simulation import Simulation as Simulation
from .storage import load_state as load_state
from .storage import open_run as open_run

__version__: str
