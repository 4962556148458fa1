<!-- No schemas. GDAL's own registry lists some on the web, which it would fetch. -->
<gml_registry/>
