-- Each user as it stood on each of `days`, which is (as_of, churn_days, window_days).
-- A day's weight is 1 on `as_of`, a quarter one churn period earlier, and a ninth two periods earlier.
-- Weights are whole millionths, so that their sums are the same in any order.
WITH ends AS (
  SELECT one AS id, day, forth + forth_elsewhere AS sent, back + back_elsewhere AS received, forth_elsewhere AS elsewhere
  FROM {contacts}
  UNION ALL
  SELECT other, day, back + back_elsewhere, forth + forth_elsewhere, back_elsewhere
  FROM {contacts}
  WHERE other IS NOT NULL
),
user_days AS (
  SELECT id, day,
    CAST(sum(sent) AS BIGINT) AS events,
    count_if(sent > 0) AS outgoing,
    count_if(received > 0) AS incoming,
    count_if(elsewhere > 0) AS elsewhere
  FROM ends
  GROUP BY id, day
),
aged AS (
  SELECT u.*, as_of, churn_days, as_of - day AS ago, day <= as_of AND events > 0 AS acted,
    IF(day > as_of, 0, floor(1e6 * churn_days * churn_days / ((churn_days + as_of - day) * (churn_days + as_of - day)))) AS weight
  FROM user_days u JOIN {days} d ON day <= as_of + window_days
)
SELECT id, as_of,
  min(IF(acted, ago, NULL)) AS idle,
  max(IF(acted, ago, NULL)) AS age,
  count_if(acted) AS days,
  CAST(sum(IF(acted, events, 0)) AS BIGINT) AS events,
  CAST(sum(IF(acted AND ago <= churn_days, events, 0)) AS BIGINT) AS lately,
  CAST(sum(IF(ago BETWEEN 0 AND churn_days, incoming, 0)) AS BIGINT) AS sought,
  sum(IF(acted, weight, 0)) / 1e6 AS heat,
  sum(outgoing * weight) / 1e6 AS outgoing,
  sum(incoming * weight) / 1e6 AS incoming,
  sum(IF(elsewhere > 0, weight, 0)) / 1e6 AS elsewhere,
  min(IF(ago >= 0 AND incoming > 0, ago, NULL)) AS unheard,
  count_if(ago < 0 AND events > 0) > 0 AS acts_after
FROM aged
GROUP BY id, as_of
