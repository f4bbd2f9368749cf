"""Aggoun's EM estimator for capture-recapture."""

from predprey.validation.estimators.capture_em.fit import fit_em

__all__ = ["fit_em"]
