"""Running planned tasks under Nipype's plugins, and keeping track of what is finished."""
