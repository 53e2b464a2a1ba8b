package refs

// Number returns the handle by which the broker knows p.
func (p *Proxy) Number() uint64 { return p.ID }
