-- set_aside: the rows of input that did not become links, and why.
SELECT run_id, explode(set_aside) AS (reason, row_count)
FROM runs
