-- The features of `links`, which is (as_of, active, churned), from the events up to `as_of`.
-- It has all of a churned user's links on a day, or none.
-- The last three columns say what followed within the window. They are labels, and never features.
WITH wanted AS (
  SELECT l.as_of, active, churned, churn_days, window_days,
    least(active, churned) AS one, greatest(active, churned) AS other
  FROM {links} l JOIN {days} d ON l.as_of = d.as_of
),
aged AS (
  SELECT /*+ SHUFFLE_HASH(w) */ as_of, active, churned, as_of - day AS ago,
    day <= as_of AND forth + back > 0 AS met,
    IF(day > as_of, 0, IF(active = w.one, forth, back)) AS sent,
    IF(day > as_of, 0, IF(active = w.one, back, forth)) AS received,
    forth_elsewhere + back_elsewhere > 0 AS elsewhere,
    day > as_of AND forth + back > 0 AS meets_after,
    IF(day > as_of, 0, floor(1e6 * churn_days * churn_days / ((churn_days + as_of - day) * (churn_days + as_of - day)))) AS weight
  FROM wanted w LEFT JOIN {contacts} c ON c.one = w.one AND c.other = w.other AND day <= as_of + window_days
),
pairs AS (
  SELECT as_of, active, churned,
    CAST(coalesce(sum(sent), 0) AS BIGINT) AS pair_sent,
    CAST(coalesce(sum(received), 0) AS BIGINT) AS pair_received,
    count_if(met) AS pair_days,
    min(IF(met, ago, NULL)) AS pair_idle,
    max(IF(met, ago, NULL)) AS pair_age,
    min(IF(received > 0, ago, NULL)) AS pair_unheard,
    sum(IF(met, weight, 0)) / 1e6 AS pair_heat,
    sum(IF(elsewhere, weight, 0)) / 1e6 AS pair_elsewhere,
    count_if(meets_after) > 0 AS meets_after
  FROM aged
  GROUP BY as_of, active, churned
)
SELECT p.as_of, active, churned,
  pair_sent, pair_received, pair_days, pair_idle, pair_age, pair_unheard, pair_heat, pair_elsewhere,
  a.idle AS inviter_idle,
  a.age AS inviter_age,
  coalesce(a.days, 0) AS inviter_days,
  coalesce(a.events, 0) AS inviter_events,
  coalesce(a.lately, 0) AS inviter_lately,
  coalesce(a.heat, 0e0) AS inviter_heat,
  coalesce(a.outgoing, 0e0) AS inviter_outgoing,
  coalesce(a.incoming, 0e0) AS inviter_incoming,
  coalesce(a.elsewhere, 0e0) AS inviter_elsewhere,
  c.idle AS friend_idle,
  c.age AS friend_age,
  coalesce(c.days, 0) AS friend_days,
  coalesce(c.events, 0) AS friend_events,
  coalesce(c.heat, 0e0) AS friend_heat,
  coalesce(c.outgoing, 0e0) AS friend_outgoing,
  coalesce(c.incoming, 0e0) AS friend_incoming,
  coalesce(c.elsewhere, 0e0) AS friend_elsewhere,
  c.unheard AS friend_unheard,
  coalesce(c.sought, 0) AS friend_sought,
  count(1) OVER (PARTITION BY p.churned, p.as_of) AS friend_inviters,
  coalesce(c.acts_after, false) AS friend_acts_after,
  coalesce(a.acts_after, false) AS inviter_acts_after,
  meets_after
FROM pairs p
LEFT JOIN {users} a ON a.id = p.active AND a.as_of = p.as_of
LEFT JOIN {users} c ON c.id = p.churned AND c.as_of = p.as_of
