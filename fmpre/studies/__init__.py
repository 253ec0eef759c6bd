"""The simulation and heart studies of Ghanem, Yoosefi and Hatefi (arXiv 2309.05838)."""
