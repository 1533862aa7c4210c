"""Running a workflow: plugins, the work folder, progress and failures."""
