"""Arrays and geometry in, arrays out. No files and no Nipype."""
