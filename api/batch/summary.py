"""A batch's results as a table."""

from typing import TYPE_CHECKING, Any

from ..imaging.wording import for_python

if TYPE_CHECKING:
    import pandas as pd

_NUMBERS = ["probability", "log_evidence", "error", "gamma_x", "gamma_e", "noise_std", "check_p_value"]
_COLUMNS = ["file", "channel", "status", "best", *_NUMBERS, "psf", "output", "warnings", "notes", "message"]
_COLUMNS += ["image_prior"]


def summary_table(items: list[dict[str, Any]]) -> "pd.DataFrame":
    """One row for each file, or for each of its channels."""
    import pandas as pd

    rows = []
    for item in items:
        shared = {
            "file": item["file"],
            "status": item["status"],
            "output": next(iter(item.get("outputs", [])), ""),
            "warnings": "; ".join(item.get("warnings", [])),
            "notes": "; ".join(item.get("notes", [])),
            "message": for_python(item.get("message", "")),
        }
        for found in item.get("channels", [{"best": "", "psf": "", "image_prior": ""}]):
            gammas = {name: found.get("parameters", {}).get(name) for name in ("gamma_x", "gamma_e")}
            rows.append(found | gammas | {"check_p_value": found.get("check", {}).get("p_value")} | shared)
    return pd.DataFrame(rows, columns=_COLUMNS).astype(
        dict.fromkeys(_NUMBERS, "float64") | {"channel": "Int64"}
    )
