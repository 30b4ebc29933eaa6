"""Priors for `episode_duration`: four on the daily hazard of recovery, and one on the total."""

from pymissurv.priors.beta import Combination, Independent
from pymissurv.priors.hazard import HazardPrior
from pymissurv.priors.penalised import RandomWalk, Smooth
from pymissurv.priors.total import NegativeBinomial

__all__ = ["Combination", "HazardPrior", "Independent", "NegativeBinomial", "RandomWalk", "Smooth"]
