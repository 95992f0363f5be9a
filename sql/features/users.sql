-- Each user as it stood on each `as_of` of `days`. For each block, `days` has the bits of the days
-- `upto` that one, of the window `later`, of the last churn period (`lately`), and of ever longer spans
-- (`hot`, `warm`, `cool`). `base` is how long before `as_of` the block's first bit lies.
-- Of some bits x, the latest day is bit_count((x & -x) - 1), and the earliest is length(bin(x)) - 1.
-- A heat counts days, the recent ones most. Its weights are 32nds, so its sums are exact in any order.
WITH ends AS (
  SELECT one AS id, block, forth | forth_elsewhere AS sent, back | back_elsewhere AS received, forth_elsewhere AS elsewhere
  FROM {contacts}
  UNION ALL
  SELECT other, block, back | back_elsewhere, forth | forth_elsewhere, back_elsewhere
  FROM {contacts}
  WHERE other IS NOT NULL
),
blocks AS (
  SELECT id, as_of, e.block,
    bit_or(sent) AS sent,
    bit_or(received & upto) AS heard,
    bit_or(elsewhere & warm) AS elsewhere,
    sum(1e0 * bit_count(sent & upto)) AS contacts,
    sum(1e0 * bit_count(sent & lately)) AS contacts_lately,
    sum(1e0 * bit_count(received & lately)) AS sought,
    sum(16e0 * bit_count(sent & hot) + 10e0 * bit_count(sent & warm) + 5e0 * bit_count(sent & cool) + bit_count(sent & upto)) AS outgoing,
    sum(16e0 * bit_count(received & hot) + 10e0 * bit_count(received & warm) + 5e0 * bit_count(received & cool) + bit_count(received & upto)) AS incoming
  FROM (SELECT /*+ REPARTITION(id) */ * FROM ends) e JOIN {days} d ON e.block = d.block
  GROUP BY id, as_of, e.block
),
dated AS (
  SELECT b.*, sent & upto AS acted, base, later, hot, warm, cool
  FROM blocks b JOIN {days} d ON b.as_of = d.as_of AND b.block = d.block
)
SELECT id, as_of,
  min(IF(acted > 0, base + bit_count((acted & -acted) - 1), NULL)) AS idle,
  max(IF(acted > 0, base + length(bin(acted)) - 1, NULL)) AS age,
  CAST(sum(bit_count(acted)) AS BIGINT) AS days,
  CAST(sum(contacts) AS BIGINT) AS contacts,
  CAST(sum(contacts_lately) AS BIGINT) AS lately,
  sum(16e0 * bit_count(sent & hot) + 10e0 * bit_count(sent & warm) + 5e0 * bit_count(sent & cool) + bit_count(acted)) / 32 AS heat,
  sum(outgoing) / 32 AS outgoing,
  sum(incoming) / 32 AS incoming,
  CAST(sum(bit_count(elsewhere)) AS BIGINT) AS elsewhere,
  min(IF(heard > 0, base + bit_count((heard & -heard) - 1), NULL)) AS unheard,
  CAST(sum(sought) AS BIGINT) AS sought,
  bit_or(sent & later) > 0 AS acts_after
FROM dated
GROUP BY id, as_of
