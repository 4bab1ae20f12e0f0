"""How the lagged partners of the foci lie to a zone."""

from typing import Any

from cortisource.clinical.zones import Zone
from cortisource.connectivity.partners import Partners
from cortisource.inverse import Focus


def focus_against(focus: Focus, zone: Zone) -> dict[str, float]:
    """Return the mm from a zone to a place and to its 90% region, and the probability that it is inside."""
    return {
        "distance_mm": float(zone.distance[focus.patch]),
        "region_distance_mm": float(zone.distance[focus.region].min()),
        "probability_inside": float(focus.probability[zone.inside].sum()),
    }


def partners_against(found: Partners, zone: Zone) -> dict[str, dict[str, Any]]:
    """Return the same for each partner by its name, with what a sentence about it needs."""
    return {
        own.name: {
            "seed": own.seed,
            "title": found.quality[own.seed]["title"],
            "partner": own.number,
            "direction": own.direction,
            "inside": bool(zone.inside[own.focus.patch]),
            **focus_against(own.focus, zone),
        }
        for own in found.partners
    }
