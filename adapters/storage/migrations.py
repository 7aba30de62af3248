"""The database's tables, as the steps that lead from an empty file to today's format."""

# Append; never edit one that was released.
MIGRATIONS = (
    """
    CREATE TABLE cycles (
        time TEXT NOT NULL, trigger TEXT NOT NULL, outcome TEXT NOT NULL, rung TEXT NOT NULL, plan_json TEXT
    );
    CREATE INDEX cycles_by_time ON cycles (time);
    CREATE TABLE measurements (time TEXT NOT NULL, device TEXT NOT NULL, point TEXT NOT NULL, value REAL NOT NULL);
    CREATE INDEX measurements_by_time ON measurements (time);
    CREATE TABLE writes (
        time TEXT NOT NULL, device TEXT NOT NULL, point TEXT NOT NULL, value REAL NOT NULL, outcome TEXT NOT NULL
    );
    CREATE INDEX writes_by_time ON writes (time);
    CREATE TABLE refreshes (
        time TEXT NOT NULL, device TEXT NOT NULL, point TEXT NOT NULL, count INTEGER NOT NULL,
        PRIMARY KEY (time, device, point)
    );
    CREATE TABLE transition_counts (
        levels TEXT NOT NULL, from_state INTEGER NOT NULL, to_state INTEGER NOT NULL, count INTEGER NOT NULL,
        PRIMARY KEY (levels, from_state, to_state)
    );
    CREATE TABLE memory (name TEXT PRIMARY KEY, json TEXT NOT NULL);
    """,
    """
    CREATE TABLE loads (time TEXT NOT NULL, name TEXT NOT NULL, kw REAL NOT NULL, PRIMARY KEY (time, name));
    ALTER TABLE cycles ADD COLUMN forecasts_json TEXT;
    INSERT INTO memory
        WITH RECURSIVE
            last (levels) AS (SELECT levels FROM transition_counts ORDER BY rowid DESC LIMIT 1),
            states (n) AS (SELECT key FROM last, json_each(levels))
        SELECT 'chain', json_object(
            'levels', json(levels),
            'counts', (SELECT json_group_array(json((
                SELECT json_group_array(coalesce((
                    SELECT count FROM transition_counts AS t
                    WHERE t.levels = last.levels AND from_state = a.n AND to_state = b.n
                ), 0)) FROM states AS b
            ))) FROM states AS a),
            'beyond', (SELECT json_group_array(json_array(0, 0)) FROM states)
        ) FROM last;
    DROP TABLE transition_counts;
    """,
    """
    CREATE TABLE events (time TEXT NOT NULL, who TEXT NOT NULL, action TEXT NOT NULL, detail TEXT NOT NULL);
    CREATE INDEX events_by_time ON events (time);
    """,
    # A held command lists its setpoints by device, and does not balance. The last plan stays in `cycles`, and the
    # daemon makes a new one when it starts.
    """
    UPDATE memory SET json = json_set(json, '$.command.balance', NULL, '$.command.setpoints', json((
        SELECT json_group_object(device.key, json(device.value))
        FROM json_each(memory.json, '$.command') AS kind, json_each(kind.value) AS device
        WHERE kind.key IN ('generators', 'pv', 'taps', 'batteries', 'loads', 'flexible_loads') AND kind.type = 'object'
    ))) WHERE name = 'hold' AND json_type(json, '$.command') = 'object';
    DELETE FROM memory WHERE name = 'plan';
    """,
)
