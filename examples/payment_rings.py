"""Finds rings of payments in ordinary tables: money that comes back to where it started, in order of time."""

import gbstore

db = gbstore.connect()
db.sql("""
    CREATE TABLE account (id INT PRIMARY KEY, holder TEXT);
    CREATE TABLE transfer (payer INT, payee INT, amount DECIMAL(9, 2), day INT);
    INSERT INTO account VALUES (1, 'Alder Ltd'), (2, 'Birch Ltd'), (3, 'Cedar Ltd'), (4, 'Damson Ltd');
    INSERT INTO transfer VALUES
        (1, 2, 9000, 1), (2, 3, 8800, 2), (3, 1, 8600, 4), (3, 4, 40, 5), (4, 1, 7000, 6), (2, 4, 7500, 9);

    CREATE PROPERTY GRAPH bank VERTEX TABLES (account)
    EDGE TABLES (transfer SOURCE KEY (payer) REFERENCES account DESTINATION KEY (payee) REFERENCES account)""")

rings = db.graph("bank").match(
    "SIMPLE (first)((payer)-[t WHERE t.amount > ?]->()){3,5}(first) WHERE t.day = list_sort(t.day)",
    columns=["payer.holder", "min(t.amount)", "max(t.day) - min(t.day)"],
    params=[1000],
)
for holders, least, days in rings:
    print(f"{' → '.join([*holders, holders[0]])}: at least {least} went round in {days} days")
