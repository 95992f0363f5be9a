-- chosen_users: the users to ask, in order. `gain` is what a user adds to those ranked higher. With `--versus`
-- each `arm` has its own ranks, and the other arm has no gains.
SELECT c.run_id, c.active, c.rank, c.gain, c.arm
FROM chosen c
LEFT SEMI JOIN runs r ON r.run_key = c.run_key AND r.generation = c.generation
