-- The features of `links` that their active user knows: those of the pair, and its own.
-- `links` has `as_of`, both users' keys and their ids. Only the events up to `as_of` go into a feature.
-- The `_after` columns say what followed within the window. They are labels, and never features.
-- A mass mailer's own mail is no meeting. users.sql explains mass mailers, `days` and the bits.
WITH dated AS (
  SELECT l.*, base, hot, warm, cool,
    (forth | back) & upto AS met,
    forth & upto AS sent,
    back & upto AS received,
    (forth_elsewhere | back_elsewhere) & cool AS elsewhere,
    (forth | back) & later AS met_later,
    back & later AS received_later
  FROM {links} l
  LEFT JOIN {contacts} c ON c.id = l.active AND c.other = l.churned
  LEFT JOIN {days} d ON d.as_of = l.as_of AND d.block = c.block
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
  GROUP BY as_of, active, churned, active_id, churned_id
)
SELECT p.as_of, churned, active_id, churned_id,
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
  coalesce(a.is_mass_mailer, false) AS is_mass_mail,
  coalesce(a.acts_after, false) AS inviter_acts_after,
  IF(a.is_mass_mailer, receives_after, meets_after) AS meets_after
FROM pairs p
LEFT JOIN {users} a ON a.id = p.active AND a.as_of = p.as_of
