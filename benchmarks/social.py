"""A social network in ordinary tables, and nine counts over it: as patterns, as plain joins and in Cypher."""

import re

VERTICES = ("Country", "City", "Person", "Forum", "Post", "Comment", "Tag", "TagClass")
# Each is named source_label_target, and has the columns s and d.
EDGES = (
    *("City_isPartOf_Country", "Person_isLocatedIn_City", "Person_knows_Person", "Person_hasInterest_Tag"),
    *("Forum_hasMember_Person", "Forum_containerOf_Post", "Tag_hasType_TagClass"),
    *("Comment_replyOf_Post", "Comment_replyOf_Comment", "Comment_hasTag_Tag", "Post_hasTag_Tag"),
    *("Comment_hasCreator_Person", "Post_hasCreator_Person", "Person_likes_Comment", "Person_likes_Post"),
)


def _edge_table(name):
    source, label, target = name.split("_")
    return f"{name} SOURCE KEY (s) REFERENCES {source} DESTINATION KEY (d) REFERENCES {target} LABEL {label}"


def _vertex_table(name):
    return f"{name} KEY (id) LABEL {name}{' LABEL Message' * (name in ('Post', 'Comment'))}"


DEFINITION = f"""
    CREATE PROPERTY GRAPH social VERTEX TABLES ({", ".join(map(_vertex_table, VERTICES))})
    EDGE TABLES ({", ".join(map(_edge_table, EDGES))})"""

_LIVES = "-[:isLocatedIn]->(:City)-[:isPartOf]->(country:Country)"
_TAGS = "MATCH (t1:Tag)<-[:hasTag]-(m:Message)<-[:replyOf]-(c:Comment)-[:hasTag]->(t2:Tag) WHERE t1 <> t2"
_FRIENDS = "MATCH (a:Person)-[:knows]-(b:Person)-[:knows]-(c:Person)-[:hasInterest]->(:Tag) WHERE a <> c"
_MESSAGE = "MATCH (:Tag)<-[:hasTag]-(m:Message)-[:hasCreator]->(:Person)"
PATTERNS = [
    """MATCH (:Country)<-[:isPartOf]-(:City)<-[:isLocatedIn]-(:Person)<-[:hasMember]-(:Forum)-[:containerOf]->(:Post)
        <-[:replyOf]-(:Comment)-[:hasTag]->(:Tag)-[:hasType]->(:TagClass)""",
    "MATCH (a:Person)-[:knows]-(b:Person), (a)<-[:hasCreator]-(:Comment)-[:replyOf]->(:Post)-[:hasCreator]->(b)",
    f"MATCH (a:Person){_LIVES}, (b:Person){_LIVES}, (c:Person){_LIVES}, (a)-[:knows]-(b)-[:knows]-(c)-[:knows]-(a)",
    f"{_MESSAGE}, (m)<-[:likes]-(:Person), (m)<-[:replyOf]-(:Comment)",
    _TAGS,
    _FRIENDS,
    f"{_MESSAGE} OPTIONAL MATCH (m)<-[:likes]-(:Person) OPTIONAL MATCH (m)<-[:replyOf]-(:Comment)",
    f"{_TAGS} AND NOT EXISTS {{ MATCH (c)-[:hasTag]->(t1) }}",
    f"{_FRIENDS} AND NOT EXISTS {{ MATCH (a)-[:knows]-(c) }}",
]


def count_of(pattern):
    return f"SELECT count(*) FROM GRAPH_TABLE (social {pattern})"


# For Ladybug at its best: a table for each pair of labels, and posts and comments also in one table of messages.
MESSAGE_TABLES = {
    "Message": ("Post", "Comment"),
    "Message_hasTag_Tag": ("Post_hasTag_Tag", "Comment_hasTag_Tag"),
    "Message_hasCreator_Person": ("Post_hasCreator_Person", "Comment_hasCreator_Person"),
    "Person_likes_Message": ("Person_likes_Post", "Person_likes_Comment"),
    "Comment_replyOf_Message": ("Comment_replyOf_Post", "Comment_replyOf_Comment"),
}


def in_cypher(pattern):
    """Each edge's label becomes the name of its table, which the labels at its ends give."""
    labels = dict(re.findall(r"\((\w+):(\w+)\)", pattern))

    def named(step):
        ends = [label or labels[name] for name, label in (step.group(2, 3), step.group(6, 7))]
        source, target = ends[::-1] if step[4].startswith("<") else ends
        return f"{step[1]}{step[4]}[:{source}_{step[5]}_{target}]"

    steps = r"(\((\w*):?(\w*)\))\s*(<?-)\[:(\w+)\](?=->?\((\w*):?(\w*)\))"
    return f"{re.sub(steps, named, pattern)} RETURN count(*)"


# For plain DuckDB at its best: it joins only edge tables, with posts and comments already in one table.
PREPARED_FOR_JOINS = """
    CREATE TABLE knows AS FROM Person_knows_Person UNION ALL SELECT d, s FROM Person_knows_Person;
    CREATE TABLE tagged AS FROM Post_hasTag_Tag UNION ALL FROM Comment_hasTag_Tag;
    CREATE TABLE written AS FROM Post_hasCreator_Person UNION ALL FROM Comment_hasCreator_Person;
    CREATE TABLE liked AS FROM Person_likes_Post UNION ALL FROM Person_likes_Comment;
    CREATE TABLE replied AS FROM Comment_replyOf_Post UNION ALL FROM Comment_replyOf_Comment"""
_JOINED_TAGS = "tagged t1 JOIN replied r ON r.d = t1.s JOIN Comment_hasTag_Tag t2 ON t2.s = r.s AND t1.d <> t2.d"
_JOINED_FRIENDS = "knows x JOIN knows y ON x.d = y.s AND x.s <> y.d"
_INTERESTS = "JOIN Person_hasInterest_Tag i ON i.s = y.d"
JOINS = [
    """City_isPartOf_Country a JOIN Person_isLocatedIn_City b ON b.d = a.s JOIN Forum_hasMember_Person c ON c.d = b.s
        JOIN Forum_containerOf_Post d ON d.s = c.s JOIN Comment_replyOf_Post e ON e.d = d.d
        JOIN Comment_hasTag_Tag f ON f.s = e.s JOIN Tag_hasType_TagClass g ON g.s = f.d""",
    """knows k JOIN Comment_hasCreator_Person c ON c.d = k.s JOIN Comment_replyOf_Post r ON r.s = c.s
        JOIN Post_hasCreator_Person p ON p.s = r.d AND p.d = k.d""",
    """Person_isLocatedIn_City a JOIN City_isPartOf_Country ca ON ca.s = a.d
        JOIN knows x ON x.s = a.s JOIN Person_isLocatedIn_City b ON b.s = x.d
        JOIN City_isPartOf_Country cb ON cb.s = b.d AND cb.d = ca.d
        JOIN knows y ON y.s = b.s JOIN Person_isLocatedIn_City c ON c.s = y.d
        JOIN City_isPartOf_Country cc ON cc.s = c.d AND cc.d = ca.d JOIN knows z ON z.s = c.s AND z.d = a.s""",
    "replied r JOIN written w ON w.s = r.d JOIN liked l ON l.d = r.d JOIN tagged t ON t.s = r.d",
    _JOINED_TAGS,
    f"{_JOINED_FRIENDS} {_INTERESTS}",
    "tagged t JOIN written w USING (s) LEFT JOIN liked l ON l.d = t.s LEFT JOIN replied r ON r.d = t.s",
    f"{_JOINED_TAGS} ANTI JOIN Comment_hasTag_Tag t3 ON t3.s = r.s AND t3.d = t1.d",
    f"{_JOINED_FRIENDS} ANTI JOIN knows z ON z.s = x.s AND z.d = y.d {_INTERESTS}",
]
# The counts for which DuckDB does better with the joins in the order written than in its own.
FASTER_AS_WRITTEN = (4,)
