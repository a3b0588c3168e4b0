"""The regions' boundaries, from a GeoJSON or TopoJSON file to the outlines that the map draws."""
