-- The features of `links`, from the events up to `as_of`. It has both users' keys, and their ids.
-- `links` must have all of a churned user's links on a day, apart from those of mass mailers, or none.
-- The last three columns say what followed within the window. They are labels, and never features.
-- A mass mailer's own mail is no meeting. users.sql explains mass mailers, `days` and the bits.
WITH wanted AS (
  SELECT as_of, active, churned, active_id, churned_id, least(active, churned) AS one, greatest(active, churned) AS other
  FROM {links}
),
dated AS (
  SELECT /*+ SHUFFLE_HASH(w) */ w.*, base, hot, warm, cool,
    (forth | back) & upto AS met,
    IF(active = w.one, forth, back) & upto AS sent,
    IF(active = w.one, back, forth) & upto AS received,
    (forth_elsewhere | back_elsewhere) & cool AS elsewhere,
    (forth | back) & later AS met_later,
    IF(active = w.one, back, forth) & later AS received_later
  FROM wanted w
  LEFT JOIN {contacts} c ON c.one = w.one AND c.other = w.other
  LEFT JOIN {days} d ON d.as_of = w.as_of AND d.block = c.block
),
pairs AS (
  SELECT as_of, active, churned, active_id, churned_id,
    CAST(coalesce(sum(bit_count(sent)), 0) AS BIGINT) AS pair_sent,
    CAST(coalesce(sum(bit_count(received)), 0) AS BIGINT) AS pair_received,
    CAST(coalesce(sum(bit_count(met)), 0) AS BIGINT) AS pair_days,
    min(IF(met > 0, base + bit_count((met & -met) - 1), NULL)) AS pair_idle,
    max(IF(met > 0, base + length(bin(met)) - 1, NULL)) AS pair_age,
    min(IF(received > 0, base + bit_count((received & -received) - 1), NULL)) AS pair_unheard,
    coalesce(sum(16e0 * bit_count(met & hot) + 10e0 * bit_count(met & warm) + 5e0 * bit_count(met & cool) + bit_count(met)), 0) / 32 AS pair_heat,
    CAST(coalesce(sum(bit_count(elsewhere)), 0) AS BIGINT) AS pair_elsewhere,
    coalesce(bit_or(met_later) > 0, false) AS meets_after,
    coalesce(bit_or(received_later) > 0, false) AS receives_after
  FROM dated
  GROUP BY one, other, as_of, active, churned, active_id, churned_id
)
SELECT p.as_of, CAST(active_id AS STRING) AS active, CAST(churned_id AS STRING) AS churned,
  pair_sent, pair_received, pair_days, pair_idle, pair_age, pair_unheard, pair_heat, pair_elsewhere,
  a.idle AS inviter_idle,
  a.age AS inviter_age,
  coalesce(a.days, 0) AS inviter_days,
  coalesce(a.contacts, 0) AS inviter_contacts,
  coalesce(a.lately, 0) AS inviter_lately,
  coalesce(a.heat, 0e0) AS inviter_heat,
  coalesce(a.outgoing, 0e0) AS inviter_outgoing,
  coalesce(a.incoming, 0e0) AS inviter_incoming,
  coalesce(a.elsewhere, 0) AS inviter_elsewhere,
  c.idle AS friend_idle,
  c.age AS friend_age,
  coalesce(c.days, 0) AS friend_days,
  coalesce(c.contacts, 0) AS friend_contacts,
  coalesce(c.heat, 0e0) AS friend_heat,
  coalesce(c.outgoing, 0e0) AS friend_outgoing,
  coalesce(c.incoming, 0e0) AS friend_incoming,
  coalesce(c.elsewhere, 0) AS friend_elsewhere,
  c.unheard AS friend_unheard,
  coalesce(c.sought, 0) AS friend_sought,
  count(IF(a.is_mass_mailer, NULL, 1)) OVER (PARTITION BY p.churned, p.as_of) AS friend_inviters,
  coalesce(a.is_mass_mailer, false) AS is_mass_mail,
  coalesce(c.acts_after, false) AS friend_acts_after,
  coalesce(a.acts_after, false) AS inviter_acts_after,
  IF(a.is_mass_mailer, receives_after, meets_after) AS meets_after
FROM pairs p
LEFT JOIN {users} a ON a.id = p.active AND a.as_of = p.as_of
LEFT JOIN {users} c ON c.id = p.churned AND c.as_of = p.as_of
