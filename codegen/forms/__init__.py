"""The physics: one file per operator, and the viscosity laws."""
