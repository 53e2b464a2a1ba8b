package session

// AwaitEnd returns once s has ended, and the scheduler has all the calls that it had accepted.
func (s *Session) AwaitEnd() { s.watching.Wait() }

// Unfinished returns how many incoming calls run or wait their turn.
func (p *Process) Unfinished() int {
	running, others := p.host.Scheduler.Load()
	return running + others
}
