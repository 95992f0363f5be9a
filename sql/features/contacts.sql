-- This is the only pass over `events`, which is (who, whom, ago, is_main), with `ago` in days before today.
-- It gives the days on which one user of a pair contacted the other, as bits, 62 days to a block:
-- events 0, 2 and 63 days ago make 0b101 in block 0 and 0b10 in block 1.
-- `one` is the lesser id. `forth` has its events to `other`, and `back` has those in the other direction.
-- The `_elsewhere` columns have the events of further logs. An event without a second user has no `other`.
WITH dated AS (
  SELECT who, whom, is_main, coalesce(whom < who, false) AS is_back,
    CAST(floor(ago / 62e0) AS BIGINT) AS block, CAST(1 AS BIGINT) << CAST(ago % 62 AS INT) AS day
  FROM {events}
),
paired AS (
  SELECT IF(is_back, whom, who) AS one, IF(is_back, who, nullif(whom, who)) AS other, block, day, is_back, is_main
  FROM dated
)
SELECT one, other, block,
  bit_or(IF(is_main AND NOT is_back, day, 0)) AS forth,
  bit_or(IF(is_main AND is_back, day, 0)) AS back,
  bit_or(IF(NOT is_main AND NOT is_back, day, 0)) AS forth_elsewhere,
  bit_or(IF(NOT is_main AND is_back, day, 0)) AS back_elsewhere
FROM paired
GROUP BY one, other, block
