package wire

// MaxOwnGroups is how many of its supplementary groups a process is told.
const MaxOwnGroups = 128

// Self is who a process is to the broker, which writes it before the Welcome and never reads it.
type Self struct {
	Told     uint32 // 0 from a broker that does not write it
	UID, GID uint32
	Count    uint32
	Groups   [MaxOwnGroups]uint32
}

// Set fills s in.
func (s *Self) Set(uid, gid uint32, groups []uint32) {
	s.Told, s.UID, s.GID, s.Count = 1, uid, gid, uint32(copy(s.Groups[:], groups))
}
