-- The instance

-- Users and organizations

-- Mailed links and ways to sign in

-- Machines

-- Services

-- Mail and providers

-- The audit log
