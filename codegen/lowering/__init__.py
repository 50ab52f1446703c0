"""From a form to fluxes, and from those to the statements at a point."""
