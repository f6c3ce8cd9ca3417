"""What each term adds to the prediction of held-out data."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._inputs.tables import as_list
from . import penalties
from .fit import OverlapFit
from .hypotheses import term_rows
from .solver.validation import held_out_losses

Terms = str | Sequence[str | tuple[str, ...]] | None


def term_importance(fit: OverlapFit, terms: Terms) -> pd.DataFrame:
    """Refit all folds without each term, or tuple of terms."""
    model, folds = fit.model, fit.folds()
    penalties.check_size(model, "importance")
    if terms is None:
        terms = model.terms
    listed = [terms] if isinstance(terms, tuple) else as_list(terms)
    if not (groups := [as_list(term) for term in listed]) or not all(groups):
        raise ValueError("Name at least one term, or omit terms for all of them.")
    rows = [np.concatenate([_rows(fit, term) for term in group]) for group in groups]
    penalties.check_folds(folds, "importance")
    involved = np.any([np.any(term, axis=0) for term in rows], axis=0)
    penalties.warn_of_one_fold(
        model,
        involved & folds.in_one_fold,
        "so their importance is about 0 whatever they explain",
    )
    alpha = fit.alpha + np.zeros(len(model.keys))
    return pd.DataFrame(
        held_out_losses(folds, alpha, fit.penalty, rows),
        pd.Index([" + ".join(group) for group in groups], name="term"),
        pd.Index(fit.layout.info.ch_names, name="channel"),
    )


def _rows(fit: OverlapFit, term: str) -> np.ndarray:
    """State a term, or all of a selection."""
    for i, selection in enumerate(fit.model.selections):
        if term and selection.name == term:
            return np.eye(len(fit.model.keys))[fit.model.owners == i]
    return term_rows(fit.model, fit.table, term)
