"""Boundaries made by hand."""


def square(east, north, side=1):
    return [(east, north), (east + side, north), (east + side, north + side), (east, north + side), (east, north)]


def collection(*ids):
    """GeoJSON of squares in rows of three, from the north-west."""
    geometries = [{"type": "Polygon", "coordinates": [square(at % 3, -(at // 3))]} for at in range(len(ids))]
    features = [
        {"type": "Feature", "id": id, "properties": None, "geometry": geometry}
        for id, geometry in zip(ids, geometries, strict=True)
    ]
    return {"type": "FeatureCollection", "features": features}
