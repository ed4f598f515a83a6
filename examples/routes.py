"""Routes over a multigraph: several carriers fly between the same cities."""

import gbstore

with gbstore.connect() as db:
    db.sql("""
        CREATE GRAPH flights FROM (VALUES
            ('LHR', 'CDG', 'Albion', 90), ('LHR', 'CDG', 'Budget', 40), ('CDG', 'FCO', 'Albion', 110),
            ('LHR', 'AMS', 'Budget', 35), ('AMS', 'FCO', 'Budget', 130), ('LHR', 'FCO', 'Albion', 210)
        ) t(origin, destination, carrier, fare) WITH (src = 'origin', dst = 'destination', weight = 'fare')
    """)

    print("The cheapest way from London to Rome:")
    legs = """
        SELECT e.src, e.dst, e.carrier, p.distance
        FROM shortest_path(flights, $origin, $destination) p JOIN flights.edges e USING (edge) ORDER BY p.step
    """
    for src, dst, carrier, total in db.sql(legs, {"origin": "LHR", "destination": "FCO"}):
        print(f"  {src} to {dst} with {carrier}, {total} so far")

    loyal = "SELECT distance FROM sssp((FROM flights.edges WHERE carrier = ?), 'LHR') WHERE vertex = 'FCO'"
    print(f"With Albion alone it costs {db.sql(loyal, ['Albion']).fetchone()[0]}.")

    two_legs = "WITH n AS (FROM matrix((SELECT src, dst FROM flights.edges), dup := 'plus')) FROM mxm(n, n)"
    for src, dst, count in db.sql(two_legs):
        print(f"There are {count} ways from {src} to {dst} with one change.")
