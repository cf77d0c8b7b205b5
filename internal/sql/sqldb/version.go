package sqldb

import (
	"fmt"
	"slices"
)

// olderThan compares the numbers that start a server's version, such as 10.11.6-MariaDB or 18beta1, with those given.
func olderThan(version string, oldest ...int) bool {
	numbers := make([]int, 3)
	_, _ = fmt.Sscanf(version, "%d.%d.%d", &numbers[0], &numbers[1], &numbers[2]) // Those that are missing stay 0.
	return slices.Compare(numbers, oldest) < 0
}
