package bench

type growth struct{ Name, Times string }
