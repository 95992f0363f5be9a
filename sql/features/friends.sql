-- The `links` of inviters.sql, with the features of their churned user, and with their ids as text.
-- `links` must have all of a churned user's links on a day, apart from those of mass mailers, or none.
WITH counts AS (
  SELECT churned, as_of, count_if(NOT is_mass_mail) AS inviters FROM {links} GROUP BY churned, as_of
)
SELECT CAST(active_id AS STRING) AS active, CAST(churned_id AS STRING) AS churned,
  l.* EXCLUDE (churned, active_id, churned_id),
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
  inviters AS friend_inviters,
  coalesce(c.acts_after, false) AS friend_acts_after
FROM {links} l
JOIN counts n ON n.churned = l.churned AND n.as_of = l.as_of
LEFT JOIN {users} c ON c.id = l.churned AND c.as_of = l.as_of
