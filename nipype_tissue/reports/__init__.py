"""Self-contained HTML pages: slices through Pillow, plots as inline SVG, Jinja2 templates."""
