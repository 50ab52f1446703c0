"""What a form is: its symbols, terminals and operators."""
