"""Each estimator's panel: its question, its controls, and how they make a formula."""

from .exact import PLAIN, REFERRALS
from .gold import PILOT, REVIEWS, SUBSAMPLE
from .repeated import SURVEY, TESTS

METHODS = {x.function: x for x in (TESTS, SUBSAMPLE, REVIEWS, PILOT, REFERRALS, SURVEY, PLAIN)}
