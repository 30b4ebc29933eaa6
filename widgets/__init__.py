"""The Jupyter workbench and the IPython extension."""
