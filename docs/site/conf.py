"""Sphinx's settings. build.py gathers the pages."""

import recon

project = "recon"
copyright = "the recon contributors"
release = recon.__version__
exclude_patterns = ["downloads"]

# MathJax is copied into the site, which then needs no other server.
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]
myst_enable_extensions = ["amsmath", "dollarmath", "html_image"]
myst_heading_anchors = 3
myst_dmath_double_inline = True

nb_execution_mode = "off"  # make has run them
nb_output_stderr = "remove"  # warnings that the printed fits repeat
nb_render_markdown_format = "myst"
nb_merge_streams = True

default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_param = False
napoleon_custom_sections = [("Attributes", "params_style")]

html_theme = "furo"
html_title = "recon"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_copy_source = False
html_scaled_image_link = False  # a thumbnail leads to its figure, which build.py lets one enlarge


def setup(app):
    # Otherwise MathJax is left off a page whose only formulas are in a fit's output.
    app.set_html_assets_policy("always")
