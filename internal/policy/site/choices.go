package site

// Choices decides what a walk cannot know, and differently on each run.
type Choices struct {
	made []choice
	next int
	// supposed keeps a matcher that stands twice from disagreeing with itself.
	supposed map[supposition]bool
	rewrites int
}

type supposition struct {
	key string
	// rewrites is how many came before, for a matcher that looks at the path.
	rewrites int
}

type choice struct{ picked, among int }

// EveryWay calls run once for each way in which its choices can go, and reports
// whether limit runs were enough.
func EveryWay(limit int, run func(*Choices)) (complete bool) {
	c := &Choices{supposed: map[supposition]bool{}}
	for range limit {
		c.next, c.rewrites = 0, 0
		clear(c.supposed)
		run(c)
		c.made = c.made[:c.next]
		for len(c.made) > 0 && c.made[len(c.made)-1].picked+1 == c.made[len(c.made)-1].among {
			c.made = c.made[:len(c.made)-1]
		}
		if len(c.made) == 0 {
			return true
		}
		c.made[len(c.made)-1].picked++
	}
	return false
}

// Pick returns a number below among.
func (c *Choices) Pick(among int) int {
	if c.next == len(c.made) {
		c.made = append(c.made, choice{among: among})
	}
	c.next++
	return min(c.made[c.next-1].picked, among-1) // a file that comes or goes can change a way between runs
}

// Suppose says whether a condition holds on this way.
func (c *Choices) Suppose(condition *Condition) bool {
	key := supposition{key: condition.Key}
	if condition.Subject == OnPath || condition.Subject == OnPathRegexp || condition.Subject == OnFile {
		key.rewrites = c.rewrites
	}
	holds, known := c.supposed[key]
	if !known {
		holds = c.Pick(2) == 0
		c.supposed[key] = holds
	}
	return holds
}

// FormOf picks what a Rewrite makes of the path on this way.
func (c *Choices) FormOf(step *Step) Form {
	form := step.Forms[c.Pick(len(step.Forms))]
	if form != (Form{}) {
		c.rewrites++
	}
	return form
}
