/** Every demo user's password. A real app stores a hash for each user, or leaves login to others. */
export const DEMO_PASSWORD = 'demo';
