collect_ignore = ["qgis_crew.py"]  # only the Python of QGIS can import it
