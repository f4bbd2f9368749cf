"""What a reader of a capture-recapture fit must be told."""

from collections.abc import Collection

import numpy as np

from predprey.arrays import Floats
from predprey.data.tables.labels import SPECIES
from predprey.models.capture.design import Design
from predprey.models.capture.dynamics import AVAILABILITY, INITIAL
from predprey.models.interfaces import Finding

_FIRM = 0.25  # the prior SD of a log, below which that prior can set the scale
_FEW = 10  # recaptures; their number alone gives a coefficient of variation of a third


def abundance(design: Design, spread: Floats, free: Collection[int]) -> list[Finding]:
    """Where absolute abundance does not come from the data. `spread` is the priors' SD of logs."""
    found = []
    for s, (species, rate) in enumerate(zip(SPECIES, "ad", strict=True)):
        recaptures = design.recaptured[:, s].sum()
        if not design.informative[s]:
            text = (
                f"No {species} sample was taken with marks at large, so the {species} abundance "
                "rests on the prior alone, and so do a and d. Sample both species, or give "
                "firm priors for that species' initial_state and rates."
            )
            found.append(Finding(text, warning=True))
            continue
        if recaptures < _FEW:
            text = (
                f"The {species} samples hold {recaptures:.0f} recaptures in all. They set a lower "
                "limit to its abundance, and the upper limit rests largely on the prior."
            )
            found.append(Finding(text, warning=True))
        if AVAILABILITY.start + s not in free:
            continue
        text = (
            f"The absolute abundance of the {species} rests on the prior alone: recaptures tell "
            f"only abundance divided by availability. So do {rate} and sigma[{species}], but not "
            "b, c or the relative changes."
        )
        if vague := bool(min(spread[AVAILABILITY][s], spread[INITIAL][s]) > _FIRM):
            text += " Fix availability, or give it or initial_state an informative prior."
        found.append(Finding(text, warning=vague))
    return found


def surplus_recaptures(design: Design) -> list[Finding]:
    """Rows that only sampling with replacement explains."""
    if count := int(np.sum(design.recaptured > design.marked)):
        text = (
            f"Some samples ({count}) hold more recaptures than there were marks. The model samples "
            "with replacement, so it reads them as animals caught more than once on one occasion."
        )
        return [Finding(text)]
    return []
