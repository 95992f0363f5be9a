-- The features of each `wanted` (id, as_of), where `id` is a user's key and `as_of` is among `days`.
--
-- `days` has a row for each `as_of` and block, with bit masks that select spans of days:
--   upto              all days up to `as_of`
--   later             the window after `as_of`
--   lately            the last churn period
--   hot, warm, cool   the last 0.5, 1.5 and 4 churn periods
-- `base` is the number of days from the block's bit 0 to `as_of`.
--
-- The latest day of some bits x is their lowest bit, and the earliest is their highest. For x = 0b10100,
--   bit_count((x & -x) - 1) = bit_count(0b11) = 2
--   length(bin(x)) - 1 = 4
--
-- A heat counts days, the recent ones most. Its weights are 32nds, so its sums are exact in any order.
--
-- A mass mailer, such as a newsletter or a bot, contacts 20 users or more on an average day on which it
-- acts, and gets under a tenth as many contacts back. From 200 users a day, answers make no difference.
WITH needed AS (
  SELECT c.id, as_of, block, forth | forth_elsewhere AS sent, back | back_elsewhere AS received, forth_elsewhere AS elsewhere
  FROM {contacts} c JOIN {wanted} w ON w.id = c.id
),
blocks AS (
  SELECT id, e.as_of, e.block,
    bit_or(sent) AS sent,
    bit_or(received & upto) AS heard,
    bit_or(elsewhere & warm) AS elsewhere,
    sum(1e0 * bit_count(sent & upto)) AS contacts,
    sum(1e0 * bit_count(received & upto)) AS contacts_received,
    sum(1e0 * bit_count(sent & lately)) AS contacts_lately,
    sum(1e0 * bit_count(received & lately)) AS sought,
    sum(16e0 * bit_count(sent & hot) + 10e0 * bit_count(sent & warm) + 5e0 * bit_count(sent & cool) + bit_count(sent & upto)) AS outgoing,
    sum(16e0 * bit_count(received & hot) + 10e0 * bit_count(received & warm) + 5e0 * bit_count(received & cool) + bit_count(received & upto)) AS incoming
  FROM needed e JOIN {days} d ON e.as_of = d.as_of AND e.block = d.block
  GROUP BY id, e.as_of, e.block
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
  sum(contacts) >= greatest(1, sum(bit_count(acted))) * IF(10 * sum(contacts_received) < sum(contacts), 20, 200) AS is_mass_mailer,
  bit_or(sent & later) > 0 AS acts_after
FROM dated
GROUP BY id, as_of
