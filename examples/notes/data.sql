CREATE TABLE users (name text PRIMARY KEY);

CREATE TABLE notes (
  id     integer PRIMARY KEY,
  author text NOT NULL REFERENCES users,
  team   text NOT NULL,
  public boolean NOT NULL,
  draft  boolean NOT NULL,
  title  text NOT NULL,
  body   text NOT NULL
);

INSERT INTO users VALUES ('ana'), ('ben'), ('cho');

INSERT INTO notes VALUES
  (1, 'cho', 'design', true,  false, 'Office hours',      'We open at nine.'),
  (2, 'cho', 'design', false, false, 'Colours',           'Slate and ochre.'),
  (3, 'cho', 'design', false, true,  'A new logo',        'Nobody has seen this yet.'),
  (4, 'ben', 'sales',  false, false, 'Discounts of 20%',  'Only until March.'),
  (5, 'ana', 'design', false, true,  'Sketches',          'Three ideas for the front page.'),
  (6, 'ben', 'sales',  true,  false, 'Prices <from May>', 'They stay as they are.');
