-- A row for each user `id`, `other` user and block, with the days of their events as bits.
-- `sent` and `received` both are (who, whom, block, days, is_main), for the events from and to these users.
-- The `_elsewhere` columns have the events of further logs. An event without a second user has no `other`.
WITH ends AS (
  SELECT who AS id, nullif(whom, who) AS other, block, days, is_main, true AS is_sent FROM {sent}
  UNION ALL
  SELECT whom, who, block, days, is_main, false FROM {received} WHERE whom != who
)
SELECT id, other, block,
  bit_or(IF(is_main AND is_sent, days, 0)) AS forth,
  bit_or(IF(is_main AND NOT is_sent, days, 0)) AS back,
  bit_or(IF(NOT is_main AND is_sent, days, 0)) AS forth_elsewhere,
  bit_or(IF(NOT is_main AND NOT is_sent, days, 0)) AS back_elsewhere
FROM ends
GROUP BY id, other, block
