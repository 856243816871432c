"""JupyterLab, as `make lab` starts it."""

from pathlib import Path

HERE = Path(__file__).parent
c = get_config()  # noqa: F821

# The whole clone is served, so that links from the notebooks reach the manual and the code.
c.ServerApp.root_dir = str(HERE.parent)
c.LabApp.default_url = "/lab/tree/notebooks/start_here.py"
c.LabApp.extra_labextensions_path = [str(HERE / "labextensions")]
# Tabs left open in other projects would not be found here.
c.LabApp.workspaces_dir = str(HERE.parent / "build/lab")
# In a container there is often no other user.
c.ServerApp.allow_root = True
