"""`method.accuracy`: ever finer runs of a case, and what their differences say of the last one."""
