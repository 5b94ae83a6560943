* The electron's form factor F2(t), with t = (p2 - p1)^2, in Feynman gauge and in D dimensions.
* Print it with:  form -q -D LOOPS=2 vertex.frm
#-
Off statistics;
Symbols D, m, t;
Dimension D;
Vectors k, l, q, p1, p2;
Indices mu, a, b;
* The electron's propagator and vertex on the open line, and its propagator in a closed loop.
Functions S, V, L;
CFunctions Den, den;

#define PROJECTOR "(g_(1,p1) + m)*(V(mu) + (p1(mu) + p2(mu))*(4*m^2 + (D - 2)*t)/2/m*den(t - 4*m^2))\
  *(g_(1,p2) + m)*(-2)*m^2*den(D - 2)/t*den(t - 4*m^2)"
#define BORN "V(a)*S(p2 + k)*V(mu)*S(p1 + k)*V(a)*Den(k, 0)"
* The on-shell counterterm of the mass, over the mass, is also that of the electron's field.
#define SHIFT "(1 - D)*(D - 2)/2*den(D - 3)/m^2*Den(l, m^2)"

#if `LOOPS' == 1
  Local born = `PROJECTOR'*`BORN';
#else
  #define PHOTONS "Den(k, 0)*Den(l, 0)"
  #define INNER "V(a)*S(p2 + k)*V(b)*S(p2 + k + l)*V(mu)*S(p1 + k + l)"
  #define OUTER "V(a)*S(p2 + k)*V(mu)*S(p1 + k)"
  Local ladder = `PROJECTOR'*`INNER'*V(b)*S(p1 + k)*V(a)*`PHOTONS';
  Local crossed = `PROJECTOR'*`INNER'*V(a)*S(p1 + l)*V(b)*`PHOTONS';
* Each of the next three has an equal mirror image.
  Local corner = 2*`PROJECTOR'*`OUTER'*V(b)*S(p1 + k + l)*V(a)*S(p1 + l)*V(b)*`PHOTONS';
  Local selfenergy = 2*`PROJECTOR'*`OUTER'*V(b)*S(p1 + k + l)*V(b)*S(p1 + k)*V(a)*`PHOTONS';
  Local mass = 2*`PROJECTOR'*`OUTER'*S(p1 + k)*V(a)*Den(k, 0)*m*`SHIFT';
  Local field = `PROJECTOR'*`BORN'*`SHIFT';
  Local bubble = -`PROJECTOR'*`OUTER'*V(b)*Den(k, 0)^2*g_(2,a)*L(l)*g_(2,b)*L(k + l);
  Local charge = `PROJECTOR'*`BORN'*4/3*Den(l, m^2)^2;
#endif

id S(q?) = (g_(1,q) + m)*Den(q, m^2);
id V(mu?) = g_(1,mu);
id L(q?) = (g_(2,q) + m)*Den(q, m^2);
tracen, 1;
tracen, 2;
id p1.p1 = m^2;
id p2.p2 = m^2;
id p1.p2 = m^2 - t/2;
Bracket Den, den;
Print;
.end
