package expr

// This file states the rules of Cedar's evaluation that several walkers need. docs/architecture.md names the walkers.
//
// Cedar evaluates operands from left to right, and the first error fails the whole policy. Only `&&`, `||` and `if`
// leave operands unevaluated: the first two stop at their Decisive value, and `if` evaluates one of its branches.

// Decisive returns the value of an operand that ends a chain: false for And, and true for Or.
// That is then the chain's value too. If no operand has it, the chain has the opposite value.
func (op Op) Decisive() bool { return op == Or }

// ReadsEntity reports whether the operation reads the attributes, tags or parents of its first operand, if that is an entity.
func (op Op) ReadsEntity() bool { return op == Attr || op == GetTag || op.ToleratesAbsence() }

// ToleratesAbsence reports whether the operation reads an entity, and yet is no error if that does not exist.
func (op Op) ToleratesAbsence() bool { return op.TestsPresence() || op == In }

// TestsPresence reports whether the operation asks only if an attribute or tag is there, and not for its value.
func (op Op) TestsPresence() bool { return op == Has || op == HasTag }

// IsEquality reports whether the operation compares its operands whole: every field of a record, and every member of a set.
func (op Op) IsEquality() bool { return op == Equal || op == NotEqual }

// IsProbe reports whether the operation asks if a set holds some members. Each member is compared whole. See ProbeSides.
func (op Op) IsProbe() bool { return op == Contains || op == ContainsAll || op == ContainsAny }

// IsTest reports whether the operation evaluates all its operands, and gives a boolean if they have the right types.
func (op Op) IsTest() bool {
	switch op {
	case Less, LessOrEqual, Greater, GreaterOrEqual, Is, Like, IsEmpty:
		return true
	default:
		return op.IsEquality() || op.IsProbe() || op.ToleratesAbsence()
	}
}

// EvaluatesBothOperands reports whether Shingle evaluates the second operand even if the first fails, where Cedar would stop.
// It does so where one operand says what to load of the other, as a tag's name does. The policy fails either way.
func (op Op) EvaluatesBothOperands() bool { return op == GetTag || op == HasTag || op.IsProbe() }

// ProbeSides returns the index of the operand that is probed, and of the one that gives the members to probe for.
// containsAny is symmetric, so there the side that comes with the request probes the side that has to be loaded.
func (e *Expr) ProbeSides() (set, probe int) {
	if e.Op == ContainsAny && e.Args[0].comesWithRequest() {
		return 1, 0
	}
	return 0, 1
}

func (e *Expr) comesWithRequest() bool {
	for e.Op == Attr {
		if e = e.Args[0]; e.Op == Literal {
			return false
		}
	}
	return e.Op == Literal || e.Op == Context || e.Op == Set
}
