"""The campaign around the choice: rules on who takes part, the friend lists, and exports."""
