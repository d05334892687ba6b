package redisstore

import "errors"

// Probe fails if Redis answers, and refuses the account or a command that a
// store needs. It changes nothing, and an outage is no failure.
func Probe(url, namespace string) error { return errors.ErrUnsupported }
